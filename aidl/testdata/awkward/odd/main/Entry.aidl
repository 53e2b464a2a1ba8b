package odd.main;

parcelable Entry { int n = 1; }
