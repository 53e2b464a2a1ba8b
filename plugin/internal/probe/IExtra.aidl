package gobinder.probe;

/** A second interface in one plugin. */
interface IExtra {
    int twice(int n);
}
