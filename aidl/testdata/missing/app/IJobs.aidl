package app;

import hooks.IHook;
import hooks.Mode;

interface IJobs {
    parcelable Job { @nullable IHook hook; int priority; }
    parcelable Tail { int priority; @nullable IHook hook; }
    parcelable Batch { @nullable Mode[] modes; int priority; }
    union Either { @nullable IHook hook; @nullable Map<String, IHook> named; @nullable IHook[2] pair; }

    void first(@nullable IHook hook, int priority);
    @nullable IHook swap(out int[] counts);
    void post(in Intent what, in @nullable Messenger replyTo);
}
