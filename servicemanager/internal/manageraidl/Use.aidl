package gobinder.os;

/** How one registration is used. */
parcelable Use {
    String name;
    long serial;
    /** How often it has gone between having no clients and having some: odd while it has some. */
    long turns;
}
