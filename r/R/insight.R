# The generics of insight, on which makers of tables rest.
