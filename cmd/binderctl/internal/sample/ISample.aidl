package gobinder.sample;

/** Carries every kind of type. */
interface ISample {
    const long BIG = 9007199254740993;

    /** Half of them. */
    @Backing(type="byte") enum Suit { /** The lowest. */ CLUBS = 1, SPADES = -2 }
    @Backing(type="long") enum Mass { SUN = 9007199254740993 }
    union Shape { int radius = 3; String label; Point corner; }
    parcelable Point { int x; int y = 7; }
    parcelable Chain { long value; @nullable Chain next; }
    parcelable Attachment { ParcelFileDescriptor file; }

    parcelable Record {
        boolean flag;
        byte tiny;
        char letter = 'z';
        int whole = -4;
        long big;
        float single = 0.1f;
        double real;
        String text = "unset";
        CharSequence styled;
        Suit suit = Suit.SPADES;
        Mass mass;
        Point point;
        Shape shape;
        byte[] data;
        byte[3] triple;
        Suit[] suits;
        boolean[] flags;
        char[] letters;
        long[] bigs = {1, 2};
        int[2][2] grid;
        List<Point> points;
        Map<String, Point> places;
        List rawList;
        Map rawMap;
        Bundle bundle;
        PersistableBundle persistable;
        ParcelableHolder extension;
        @nullable String maybeText;
        @nullable CharSequence maybeStyled;
        @nullable String[] maybeTexts;
        @nullable int[2] maybePair;
        @nullable Point maybePoint;
        @nullable Map<String, Point> maybePlaces;
        @nullable Bundle maybeBundle;
        @nullable IBinder maybeObject;
        @nullable ParcelFileDescriptor maybeFile;
    }

    Record echo(in Record record);
    Chain echoChain(in Chain chain);
    long add(long a, int b);
    /** Returns the record as Go prints it. */
    String spell(in Record record);
    Record populated();
    int fill(out int[] squares, out Point origin, inout String[] words);
    String readAndAppend(in FileDescriptor source, in Attachment sink);
    ParcelFileDescriptor open(String path);
    IBinder same(IBinder object);
    Secret reveal(in @nullable Secret secret);
    void fail(String message);
    @EnforcePermission("sample.admin") void guarded();
    oneway void note(String text);
    /** Returns when the caller gives up. */
    void block(String payload);
    @nullable gobinder.os.Blob echoBlob(@nullable gobinder.os.Blob data);
}
