package hooks;

enum Mode { OFF, ON }
