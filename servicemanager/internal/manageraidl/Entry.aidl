package gobinder.os;

/** A name in a listing, or its arrival or departure. */
parcelable Entry {
    String name;
    String descriptor;
    int pid;
    long uid;
    boolean running;
    boolean declared;
    /** Tells one registration from another of the same name. */
    long serial;
}
