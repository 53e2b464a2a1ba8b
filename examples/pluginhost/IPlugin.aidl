package example.pluginhost;

/** What a plugin offers its host. */
interface IPlugin {
    /** Adds up the numbers in a file, one to a line, and tells progress of each. */
    long sum(in ParcelFileDescriptor numbers, IProgress progress);
}
