package gobinder.ticks;

interface IListener {
    void onTick(int n);
}
