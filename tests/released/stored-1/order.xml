<order>1</order>
