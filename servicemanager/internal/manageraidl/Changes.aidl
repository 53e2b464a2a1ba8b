package gobinder.os;

/** A stretch of the manager's journal. */
parcelable Changes {
    /** Where the next stretch begins. */
    long serial;
    /** The journal does not reach back far enough. List the names, then go on from the serial. */
    boolean lost;
    Entry[] entries;
}
