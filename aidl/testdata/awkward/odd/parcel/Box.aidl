package odd.parcel;

parcelable Box {}
