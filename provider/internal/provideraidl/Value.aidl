package gobinder.provider;

/** An argument, or a value to store. */
union Value {
    boolean absent;
    long integer;
    double real;
    String text;
    byte[] bytes;
}
