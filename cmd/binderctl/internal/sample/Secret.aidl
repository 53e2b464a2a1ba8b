package gobinder.sample;

parcelable Secret;
