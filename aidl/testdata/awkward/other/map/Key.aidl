package other.map;

enum Key { A }
