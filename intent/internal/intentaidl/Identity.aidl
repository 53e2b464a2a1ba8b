package gobinder.intent;

parcelable Identity;
