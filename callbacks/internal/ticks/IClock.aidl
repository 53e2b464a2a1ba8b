package gobinder.ticks;

interface IClock {
    void register(IListener listener, String name);
    boolean unregister(IListener listener);
}
