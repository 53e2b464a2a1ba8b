package example.fibonacci;

/** Hears what became of a oneway request, which has no reply to carry a result or an error. */
oneway interface IFibonacciListener {
    void onResult(int n, long value);
    void onError(int n, String message);
}
