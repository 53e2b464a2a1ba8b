package gobinder.provider;

/** The service named "content/" and its authority. */
interface IProvider {
    parcelable Selection {
        String text;
        Value[] args;
    }

    parcelable Column {
        String name;
        byte type;
    }

    parcelable Answer {
        Column[] columns;
        ICursor.Page first;
        /** Null if the first page is the last. */
        @nullable ICursor rest;
    }

    Answer query(String path, in String[] columns, in Selection where, String orderBy);
    /** Returns the new row's path. */
    String insert(String path, in Map<String, Value> values);
    long update(String path, in Map<String, Value> values, in Selection where);
    long delete(String path, in Selection where);
    void observe(String path, IObserver observer);
    oneway void forget(IObserver observer);
}
