package conformance;

@EnforcePermission("enter")
interface IGuarded {
    void look();
    @EnforcePermission(allOf={"read", "write"}) void edit();
    @EnforcePermission(anyOf={"write", "read"}) void peek();
    @EnforcePermission(anyOf={"write", "own"}) void erase();
}
