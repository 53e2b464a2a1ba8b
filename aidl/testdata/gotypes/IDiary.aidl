package diary;

import java.time.Instant;

interface IDiary {
    const uint32 ALL = 0xffffffff;
    const uint64 TOP = 1 << 63;
    const uint8[] MARKS = {0, ~0};
    const Duration PAUSE = "1.5s";

    enum Mood { GLAD, SAD }
    union Either { Duration wait = PAUSE; Time at; uint16 port; }
    parcelable Box<T> { int n; }
    parcelable Entry {
        Instant at;
        @nullable Time until;
        Duration wait = PAUSE;
        uint64 id = TOP | 1;
        uint16[2] ports = {1, 65535};
        uint8[] levels;
        List<Duration> laps;
        Map<Integer, Long> counts;
        Map<Mood, List<Time>> moods;
        SparseArray extras;
        SparseBooleanArray flags;
        Either either;
        Box<Duration> box;
        Address[] hosts;
        @nullable Link link;
        Stamp stamp;
        Word word;
        String note;
        List<String> tags;
    }
    parcelable Watch { IDiary diary; }

    Entry echo(in Entry entry);
    Duration shift(inout Time time, Duration by, out Map<uint64, String> log, out Address host);
    IDiary link(IBinder token, in Watch[] watches, in FileDescriptor[] files);
    IDiary next();
    int plain(long time);
}
