package gobinder.plugin;

/** All that a plugin can reach unless its host gives it more. */
interface IHub {
    /**
     * Hands a plugin's objects to its host. A ticket serves once. The anchor serves no interface:
     * it is pinged, and dies with the plugin.
     */
    void join(String ticket, IBinder anchor, in String[] descriptors, in IBinder[] objects);
}
