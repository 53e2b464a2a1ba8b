package gobinder.os;

/**
 * The service at handle 0.
 *
 * It keeps no call waiting for news, and calls a client only briefly, while a name is added.
 * A client that wants to wait passes a ticket, which is any fresh object of its own. The manager
 * holds the ticket until there is news and then lets go of it; the client hears that its object is
 * unreferenced, and asks again.
 *
 * An owner is an object that stands for the process that added a name, and that no other has.
 */
interface IServiceManager {
    /** Service error: a living process has the name. */
    const int ERROR_TAKEN = 1;
    /** Service error: the owner has no such name. */
    const int ERROR_NOT_FOUND = 2;
    /** Service error: an object was released or died on its way here. Sending it again is safe. */
    const int ERROR_STALE = 3;
    /** Service error: the call would exceed one of the manager's limits. */
    const int ERROR_LIMIT = 4;

    /** Registers a name, or replaces the object under one that the owner has. Returns its serial. */
    long add(String name, IBinder service, String descriptor, IBinder owner) = 0;

    /** Frees one of the owner's names. */
    void remove(String name, IBinder owner) = 1;

    /**
     * Looks a name up, starting its declared service if asked to. Since is the serial of the
     * previous answer in the same wait, or 0. The ticket is held if the name is absent.
     */
    Found find(String name, boolean start, long since, @nullable IBinder ticket) = 2;

    /** Returns the next page of the names that sort after the given one. The last page is empty. */
    Entry[] list(String pattern, String after) = 3;

    /** Returns what came and went after a serial. The ticket is held if nothing did. */
    Changes changes(String pattern, long since, IBinder ticket) = 4;

    /** Tells how the owner's names are used, and holds the ticket until that changes. */
    Use[] usage(IBinder owner, IBinder ticket) = 5;

    /** Frees all of the owner's names if none has a client or is being given to one. */
    boolean retire(IBinder owner) = 6;

    /** Lets go of a ticket whose client has stopped waiting. */
    void cancel(IBinder ticket) = 7;
}
