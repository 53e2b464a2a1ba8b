package gobinder.provider;

parcelable Window;
