package other.blob;

parcelable Label<T> { String text; }
