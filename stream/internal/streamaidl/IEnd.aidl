package gobinder.stream;

/** Where a stream can be opened: once for the end of a pipe, any number of times for a listener. */
interface IEnd {
    /** Sends the opener an offer. The caller is the stream's peer. */
    void open(IOpener opener);
    /** Says that the end of a pipe will not be opened. A listener ignores it. */
    oneway void discard();
}
