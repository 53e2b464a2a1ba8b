package gobinder.intent;

/**
 * A receiver as senders call it. They do so directly, so that their identity, deadline and call
 * chain reach it, and a slow receiver ties up nothing in the router. A sender can keep this object,
 * so the receiver checks every intent again. The name is empty for an intent routed by filter.
 */
interface IReceiver {
    parcelable Result {
        int code;
        String data;
        Bundle extras;
    }

    oneway void send(String name, in Intent intent);
    Result call(String name, in Intent intent);
}
