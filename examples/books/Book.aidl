package example.books;

parcelable Book {
    /** Given by the book manager. */
    int id;
    String title;
    String author = "Anonymous";
}
