package odd.map;

enum Key { A }
