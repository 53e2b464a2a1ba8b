package conformance;

import conformance.Address;
import gobinder.os.Blob;
import gobinder.os.Duration;
import gobinder.os.Time;

interface ILogbook {
    enum Level { LOW, HIGH }
    parcelable Entry {
        uint8 small;
        uint16 port;
        uint32 mask;
        uint64[] ids;
        Time at;
        @nullable Time until;
        List<Duration> laps;
        Map<int, String> names;
        Map<Level, List<Time>> seen;
        Address[] hosts;
        @nullable Address gateway;
    }

    Entry echo(in Entry entry);
    /** postpone adds by to time, and lists host under id. It returns by, negated. */
    Duration postpone(inout Time time, Duration by, uint64 id, in Address host, out Map<uint64, Address> hosts);
    oneway void attach(ILogbook next, in IBinder[] tokens, in Map<int, ParcelFileDescriptor> files, in Blob[] pages, @nullable IBinder owner);
}
