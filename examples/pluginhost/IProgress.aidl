package example.pluginhost;

/** What the host offers a plugin. It has no name: only those who are given it can call it. */
interface IProgress {
    void onLine(int line, long total);
}
