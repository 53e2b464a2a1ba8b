package conformance;

import gobinder.os.Blob;

interface IBlobs {
    union Page { int blank; Blob image; }
    parcelable Album { @nullable Blob cover; List<Page> pages; }

    /** copy returns a new blob with the same bytes, and an error too if told to. */
    @nullable Blob copy(Blob blob, boolean fail);
    /** bind returns the very blobs that it was given. */
    Album bind(in Blob[] images, out Map<String, Blob> index);
    /** swap keeps a blob, and returns the one that it kept before. */
    @KeepsBlobs @nullable Blob swap(Blob next);
}
