package gobinder.provider;

/** The rows of a query that have not been fetched. It ends with its last page or its last holder. */
interface ICursor {
    parcelable Page {
        Window window;
        boolean more;
    }

    /** If the rows end in an error, it is that of the fetch after the last good row. */
    Page fetch();
    oneway void close();
}
