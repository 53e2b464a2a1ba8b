package gobinder.intent;

/** The form in which an intent travels. */
parcelable Intent {
    String action;
    String data;
    String type;
    String[] categories;
    Bundle extras;
}
