package gobinder.intent;

/** The service that knows every receiver. */
interface IRouter {
    const String NAME = "gobinder.intent";

    /** Service error: no receiver fits. */
    const int ERROR_NO_RECEIVER = 1;
    /** Service error: a living receiver has the name. */
    const int ERROR_NAME_TAKEN = 2;

    parcelable Filter {
        String[] actions;
        String[] categories;
        String[] data;
        String[] types;
    }

    parcelable Registration {
        String name;
        Filter[] filters;
        /** What senders must hold, if not empty. */
        String permission;
        int priority;
        int queue;
    }

    /** A sender's conditions. Each is empty if there is none. */
    parcelable Target {
        String name;
        /** What the receiver must hold. */
        String permission;
    }

    void register(ISubscriber subscriber, IReceiver receiver, in Registration registration);
    void unregister(ISubscriber subscriber);
    /** Chooses the receiver for an intent, which needs no extras here. */
    IReceiver resolve(in Intent intent, in Target target);
    /** Queues an intent for every receiver that fits, and returns how many do. */
    int broadcast(in Intent intent, in Target target);
}
