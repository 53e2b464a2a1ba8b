package media;

import gobinder.os.Blob;
import other.blob.Label;

interface IStore {
    parcelable Mixed { Blob releaseBlobs; ParcelFileDescriptor file; @nullable Blob[2] pair; @nullable Mixed next; }

    Mixed trade(in List<Blob> blob, in Label<Blob> blobpkg, inout Mixed e, out Blob[] rest);
    oneway void drop(in @nullable Blob[] blobs);
}
