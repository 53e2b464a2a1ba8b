package gobinder.provider;

interface IObserver {
    /** Not oneway, so that changes gather in the provider, where they can be merged. */
    void onChange(String path);
}
