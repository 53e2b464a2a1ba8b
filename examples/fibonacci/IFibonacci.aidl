package example.fibonacci;

/** Computes Fibonacci numbers. */
interface IFibonacci {
    /** The last number that fits in a long. */
    const int MAX_N = 92;

    /** Returns the nth number. The caller waits for it. */
    long compute(int n);

    /** Gives the nth number to the listener. The caller does not wait. */
    oneway void computeLater(int n, IFibonacciListener listener);
}
