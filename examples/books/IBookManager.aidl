package example.books;

interface IBookManager {
    /** Shelves the book and fills in its id. An inout argument travels both ways. */
    @EnforcePermission("books.add")
    void addBook(inout Book book);

    /** Reports whether there is such a book, and fills it in. An out argument only comes back. */
    boolean findBook(String title, out Book book);

    /** Takes the book off the shelf. An in argument only goes to the service. */
    @EnforcePermission("books.remove")
    void removeBook(in Book book);

    void registerListener(IBookListener listener);
    void unregisterListener(IBookListener listener);
}
