package other;

interface IUser { void use(in odd.internal.Hidden hidden, in odd.vendor.Part part); }
