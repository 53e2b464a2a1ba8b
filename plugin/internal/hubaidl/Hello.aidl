package gobinder.plugin;

/** What a plugin says on the control socket when it is ready to serve. */
parcelable Hello {
    long[] versions;
}
