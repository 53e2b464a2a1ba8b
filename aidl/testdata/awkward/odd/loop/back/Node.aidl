package odd.loop.back;

parcelable Node { odd.loop.Node forth; }
