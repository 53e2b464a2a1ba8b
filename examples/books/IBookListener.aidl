package example.books;

oneway interface IBookListener {
    void onNewBook(in Book book);
}
