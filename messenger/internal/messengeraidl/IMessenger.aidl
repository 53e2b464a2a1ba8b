package gobinder.messenger;

/** A handler of messages. */
interface IMessenger {
    parcelable Message {
        int what;
        int arg1;
        int arg2;
        @nullable Bundle data;
        @nullable IMessenger replyTo;
    }

    oneway void send(in Message message);
}
