package conformance;

@Descriptor(value="conformance.Sums")
interface ICalculator {
    long add(int a, long b) = 10;
    /** fail returns the error of that number. */
    void fail(int number) = 20;
    oneway void addAndTell(int a, long b, ICalculator listener) = 30;
}
