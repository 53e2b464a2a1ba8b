package gobinder.probe;

/** A plugin that does what a test asks of it. */
interface IProbe {
    /** Carries out one of the test's orders. */
    String act(String order, String argument);
    /** Has another object carry it out. */
    String relay(IProbe other, String order, String argument);
    /** Returns the file's content as a blob. */
    Blob read(in ParcelFileDescriptor file);
    /** Returns a file with the blob's content. */
    ParcelFileDescriptor store(in Blob content);
    /** Returns the object that it is given, or else a new one. */
    IProbe mirror(@nullable IProbe other);
}
