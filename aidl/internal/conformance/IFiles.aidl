package conformance;

interface IFiles {
    parcelable Pipes {
        ParcelFileDescriptor[] writers;
    }

    /** greet writes a greeting to a file and closes it. */
    void greet(FileDescriptor to);
    /** open returns the write end of a pipe. */
    Pipes open(out ParcelFileDescriptor reader);
}
