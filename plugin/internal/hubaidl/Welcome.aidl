package gobinder.plugin;

/** What a host says on the control socket. An invitation to its broker comes with it. */
parcelable Welcome {
    long[] versions;
    String ticket;
    long stopNanos;
}
