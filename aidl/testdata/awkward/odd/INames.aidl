package odd;

import odd.internal.Hidden;
import odd.main.Entry;
import odd.parcel.Box;
import odd.vendor.Part;

/**
 * Text that must stay text:
 * +build ignore
 * go:build ignore //go:build ignore
 * go:generate false
 *line other.go:1
 * @deprecated use {@link Names}
 */
interface INames {
    const String QUOTES = "`\"\\ */ \n%d \ufeff \u202e";
    const int DESCRIPTOR = 1;
    const int PROXY = 2;
    const int A_B = 3;
    const int AB = 4;
    const int aB = 5;
    const int _ = 6;
    const int[] PRIMES = {2, 3, 5};
    const char NUL = '\0';
    const Kind BEST = Kind.STRING;

    enum Kind { STRING, String, ALIAS = STRING, _1, _1_0, _10 }
    enum Nothing {}
    parcelable Stub {}
    parcelable Proxy {}

    //go:generate false
    //line other.go:1
    void object();
    void Object();
    void foo();
    void Foo();
    void foo_();
    void _();
    byte readByte();
    void writeByte(byte b);
    void marshalJSON();
    int getInterfaceVersion();
    void unimplementedINames();
    int keywords(int type, int func, int range, int go, int len, int nil, int error, int string, int make, int _, int __);
    int locals(int ctx, int err, int req, int reply, int p, int stub, int ok, int result, int held, int ctxArg, int Ctx);
    int imports(int binder, int parcel, int context, int fmt, int os, in Box parcelpkg, in Entry mainpkg, in Hidden h, in Part v);
    void shadows(in ParcelFileDescriptor[] e, out Entry[2] i, out Entry[2] v, in odd.map.Key a, in other.map.Key b, int namesStub);
    @EnforcePermission(anyOf={"100%d", "`\"\n//go:generate false"}) @nullable int[2][2] escapes(inout @nullable int[2][2] m);
    void outs(out @nullable Entry a, out List<String> b, out Map c, out Bundle d, inout Map<String, List<INames>> e,
            out @nullable ParcelFileDescriptor[2] f, out Uri g, in ParceledListSlice<Entry> h, out @nullable byte[] i);
    Money bound(in Money money, out Pair<int, Money>[] pairs, in Local local);
}

parcelable Names {
    int writeParcel;
    int readParcel;
    int parcelableName;
    int closeFiles;
    int id;
    int ID;
    Names itself;
    ParcelFileDescriptor file;
    @nullable String[2] words = {"a", "b"};
    @nullable INames.Kind[] kinds = {ALIAS, STRING};
}

union NewNames {
    Names tag;
    int string;
    int type;
    int readByte;
    int Type;
}

parcelable Generic<Names, t> {
    odd.parcel.Box box;
    @nullable Generic<t, Names> flipped;
    int size = 1;
}

parcelable Money;
parcelable Local;
parcelable Pair<A, B>;
