mod release_1;
