package conformance;

/** Sample has a field of each family of types. */
parcelable Sample {
    @Backing(type="long")
    enum Distance { NEAR = 1, FAR = 1L << 40 }

    enum Color { RED, GREEN, BLUE = -1 }

    union Choice {
        int number = 7;
        String text;
        Color[] colors;
    }

    parcelable Labelled<T> {
        String label = "none";
    }

    boolean flag = true;
    byte tiny = -2;
    char letter = 'é';
    long large;
    float ratio = 0.5f;
    String text;
    @nullable String note;
    CharSequence title;
    Distance distance = Distance.FAR;
    Choice choice;
    Labelled<Color>[2] labels;
    byte[] data = {0xffu8, 1};
    char[] letters;
    @nullable String[] notes;
    List<Choice> choices;
    byte[2][3] grid;
    @nullable boolean[2] pair;
    Map<String, double[]> series;
    List anything;
    Map table;
    Bundle extras;
    @nullable PersistableBundle saved;
    ParcelableHolder extension;
    @nullable IBinder token;
    @nullable List<ICalculator> calculators;
    @nullable Sample next;
}
