package conformance;

interface IMirror {
    Sample echo(in Sample sample);
    /** shift returns what kept held, and moves given into it. It numbers the elements of counted. */
    Sample.Choice shift(in Sample.Choice given, inout Sample.Choice kept, out int[] counted, out Sample.Labelled<int> fresh);
    ICalculator calculator(@nullable ICalculator preferred);
    void launch(in @nullable Intent intent);
}
