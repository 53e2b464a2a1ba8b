package gobinder.os;

/** The answer to a lookup. */
parcelable Found {
    @nullable IBinder service;
    /** The manager's clock, to pass to the next lookup of the same wait. */
    long serial;
    /** The service is absent and is being started. */
    boolean starting;
    /** Why the last start failed, if it did. */
    String failure;
    /** After a failure, the time until another start is allowed. */
    long retryMillis;
}
