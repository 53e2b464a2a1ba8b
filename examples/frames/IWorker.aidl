package example.frames;

/** The process that frames are sent to. */
interface IWorker {
    /** Returns the CRC-32C of a frame. */
    int checksum(Blob frame);

    /** Reads frames from a socket until it closes, and answers each with its checksum. */
    void serveSocket(in ParcelFileDescriptor socket);
}
