package odd.internal;

parcelable Hidden {}
