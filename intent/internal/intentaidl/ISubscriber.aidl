package gobinder.intent;

/** A receiver as the router calls it. Nobody else is given this object, so the sender is true. */
interface ISubscriber {
    /** Returns once the broadcast has been handled, so that the backlog stays in the router. */
    void deliver(in Intent intent, in Identity sender, long missed);
}
