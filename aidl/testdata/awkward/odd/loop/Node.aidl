package odd.loop;

parcelable Node { odd.loop.back.Node back; }
