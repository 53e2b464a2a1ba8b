package gobinder.stream;

/**
 * The side that opens a stream. It gets the stream in a call rather than in the reply to its own,
 * because only a call carries an identity. Since that very call brings the memory, nobody can
 * borrow another's identity by passing an opener on.
 */
interface IOpener {
    parcelable Offer {
        /** Two rings; the first is the one that the opener reads. */
        FileDescriptor memory;
        /** The opener's ends of the rings' bells. */
        FileDescriptor readBell;
        FileDescriptor writeBell;
    }

    oneway void offer(in Offer offer);
}
